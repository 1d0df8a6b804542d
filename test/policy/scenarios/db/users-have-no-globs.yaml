kind: role
version: v7
metadata:
  name: svc
spec:
  allow:
    db_labels:
      "*": "*"
    db_users: [svc_*]
    db_names: ["*"]
---
kind: policy_test
version: v1
metadata:
  name: users-have-no-globs
  description: db_users takes exact names or a lone *; svc_* is just a literal.
spec:
  user:
    name: mira
    roles: [svc]
  db:
    user: svc_read
    name: billing
    labels: {}
  expect: deny
