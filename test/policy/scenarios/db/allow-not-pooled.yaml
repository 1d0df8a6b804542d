kind: role
version: v7
metadata:
  name: reports
spec:
  allow:
    db_labels:
      "*": "*"
    db_users: [reporter]
    db_names: [billing]
---
kind: role
version: v7
metadata:
  name: loads
spec:
  allow:
    db_labels:
      "*": "*"
    db_users: [loader]
    db_names: [landing]
---
kind: policy_test
version: v1
metadata:
  name: allow-not-pooled
  description: One role must allow labels, user and name together; a user from one role and a name from another do not combine.
spec:
  user:
    name: mira
    roles: [reports, loads]
  db:
    user: reporter
    name: landing
    labels:
      stage: live
  expect: deny
