kind: role
version: v7
metadata:
  name: shared
spec:
  options:
    create_db_user_mode: off
  allow:
    db_labels:
      "*": "*"
    db_users: [reporter]
    db_names: [billing]
---
kind: role
version: v7
metadata:
  name: auto-test
spec:
  options:
    create_db_user_mode: keep
  allow:
    db_labels:
      stage: test
    db_names: [billing]
---
kind: policy_test
version: v1
metadata:
  name: auto-only-where-labels-match
  description: A provisioning role whose labels miss this database leaves shared accounts usable.
spec:
  user:
    name: mira
    roles: [shared, auto-test]
  db:
    user: reporter
    name: billing
    labels:
      stage: live
  expect: allow
