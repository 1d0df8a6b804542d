kind: role
version: v7
metadata:
  name: vault
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
    require_session_join:
      - name: oversight
        filter: contains(user.spec.roles, "warden")
        kinds: [ssh]
        modes: [moderator]
        count: 1
---
kind: role
version: v7
metadata:
  name: warden
spec:
  allow:
    join_sessions:
      - name: watch
        roles: ["*"]
        kinds: [ssh]
        modes: [moderator, observer]
---
kind: policy_test
version: v1
metadata:
  name: owner-never-counts
  description: The owner is left out of the count, even on a second connection as moderator.
spec:
  user:
    name: hugo
    roles: [vault, warden]
  start:
    kind: ssh
    participants:
      - name: hugo
        roles: [vault, warden]
        mode: moderator
  expect: wait
