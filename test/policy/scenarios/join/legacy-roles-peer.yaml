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
kind: role
version: v4
metadata:
  name: old
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
---
kind: policy_test
version: v1
metadata:
  name: legacy-roles-peer
  description: Someone with only v3 and v4 roles may be a peer in an unmoderated SSH session.
spec:
  user:
    name: jo
    roles: [old]
  join:
    kind: ssh
    owner:
      name: hugo
      roles: [live-db]
  expect: [peer]
