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
        roles: [ledger]
        kinds: [ssh]
        modes: [moderator, observer]
---
kind: policy_test
version: v1
metadata:
  name: filter-without-join-right
  description: Passing the filter is not enough without a join_sessions entry covering one of the owner's roles.
spec:
  user:
    name: hugo
    roles: [vault]
  start:
    kind: ssh
    participants:
      - name: wes
        roles: [warden]
        mode: moderator
  expect: wait
