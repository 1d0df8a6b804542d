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
        roles: [live-*]
        kinds: ["*"]
        modes: [observer]
---
kind: role
version: v7
metadata:
  name: b
spec:
  allow:
    join_sessions:
      - name: watch
        roles: [live-db]
        kinds: [ssh]
        modes: [moderator]
      - name: pods
        roles: [live-db]
        kinds: [k8s]
        modes: [peer]
---
kind: policy_test
version: v1
metadata:
  name: modes-are-unioned
  description: Modes of all matching entries are merged; an entry for another kind adds nothing.
spec:
  user:
    name: jo
    roles: [a, b]
  join:
    kind: ssh
    owner:
      name: hugo
      roles: [live-db]
  expect: [moderator, observer]
