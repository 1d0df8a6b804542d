kind: role
version: v7
metadata:
  name: open-db
spec:
  allow:
    db_labels:
      "*": "*"
    db_users: ["*"]
    db_names: ["*"]
---
kind: role
version: v7
metadata:
  name: guard
spec:
  allow: {}
  deny:
    db_labels:
      stage: live
    db_users: [owner]
---
kind: policy_test
version: v1
metadata:
  name: deny-labels-ignore-user
  description: Matching deny labels shut out every db_user, not only the one listed beside them.
spec:
  user:
    name: mira
    roles: [open-db, guard]
  db:
    user: reporter
    name: billing
    labels:
      stage: live
  expect: deny
