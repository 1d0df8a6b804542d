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
version: v7
metadata:
  name: a
spec:
  allow:
    join_sessions:
      - name: watch
        roles: ["*"]
        kinds: [ssh]
        modes: [observer]
---
kind: role
version: v7
metadata:
  name: fence
spec:
  deny:
    join_sessions:
      - name: watch
        roles: ["*"]
        kinds: [ssh]
        modes: [observer]
---
kind: policy_test
version: v1
metadata:
  name: deny-removes-modes
  description: deny.join_sessions removes modes.
spec:
  user:
    name: jo
    roles: [a, fence]
  join:
    kind: ssh
    owner:
      name: hugo
      roles: [live-db]
  expect: []
