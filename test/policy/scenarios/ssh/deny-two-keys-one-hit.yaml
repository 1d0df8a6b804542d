kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
---
kind: role
version: v7
metadata:
  name: fence
spec:
  deny:
    node_labels:
      tier: live
      zone: north
---
kind: policy_test
version: v1
metadata:
  name: deny-two-keys-one-hit
  description: A deny selector needs every key to match, so one matching key does not block.
spec:
  user:
    name: nadia
    roles: [fleet, fence]
  ssh:
    login: deploy
    labels:
      tier: live
      zone: south
  expect: allow
