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
    logins: ["*"]
---
kind: policy_test
version: v1
metadata:
  name: deny-every-login
  description: "'*' in deny.logins denies every login."
spec:
  user:
    name: nadia
    roles: [fleet, fence]
  ssh:
    login: deploy
    labels:
      tier: live
  expect: deny
