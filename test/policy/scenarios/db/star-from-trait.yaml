kind: role
version: v7
metadata:
  name: templated
spec:
  allow:
    db_labels:
      "*": "*"
    db_users: ["{{internal.db_users}}"]
    db_names: [billing]
---
kind: policy_test
version: v1
metadata:
  name: star-from-trait
  description: A trait whose value is * becomes the wildcard after template expansion.
spec:
  user:
    name: mira
    roles: [templated]
    traits:
      db_users: ["*"]
  db:
    user: owner
    name: billing
    labels: {}
  expect: allow
