kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
      tier: lab
---
kind: policy_test
version: v1
metadata:
  name: star-pair-hides-other-keys
  description: The '*':'*' pair matches everything and the other keys beside it are never looked at.
spec:
  user:
    name: nadia
    roles: [fleet]
  ssh:
    login: deploy
    labels:
      tier: live
  expect: allow
