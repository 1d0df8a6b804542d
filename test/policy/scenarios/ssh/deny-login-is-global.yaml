kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: [root, deploy]
    node_labels:
      "*": "*"
---
kind: role
version: v7
metadata:
  name: fence
spec:
  deny:
    logins: [root]
    node_labels:
      tier: live
---
kind: policy_test
version: v1
metadata:
  name: deny-login-is-global
  description: A denied login is blocked everywhere, even where the deny labels beside it do not match.
spec:
  user:
    name: nadia
    roles: [fleet, fence]
  ssh:
    login: root
    labels:
      tier: lab
  expect: deny
