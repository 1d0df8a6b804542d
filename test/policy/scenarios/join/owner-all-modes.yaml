kind: role
version: v7
metadata:
  name: live-db
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
---
kind: policy_test
version: v1
metadata:
  name: owner-all-modes
  description: The owner may rejoin in every mode with no join_sessions at all.
spec:
  user:
    name: hugo
    roles: [live-db]
  join:
    kind: ssh
    owner:
      name: hugo
      roles: [live-db]
  expect: [moderator, observer, peer]
