kind: role
version: v7
metadata:
  name: mixed
spec:
  options:
    create_db_user: true
    create_db_user_mode: off
  allow:
    db_labels:
      "*": "*"
    db_names: ["*"]
---
kind: policy_test
version: v1
metadata:
  name: explicit-off-beats-legacy-flag
  description: "Within one role an explicit off overrides create_db_user: true, so the empty db_users list denies."
spec:
  user:
    name: mira
    roles: [mixed]
  db:
    user: mira
    name: billing
    labels: {}
  expect: deny
