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
        roles: ["*-role"]
        kinds: [ssh]
        modes: [observer]
---
kind: policy_test
version: v1
metadata:
  name: no-implicit-role
  description: A glob matches only roles that the owner really holds.
spec:
  user:
    name: jo
    roles: [a]
  join:
    kind: ssh
    owner:
      name: hugo
      roles: [live-db]
  expect: []
