kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: ["{{internal.logins}}"]
    node_labels:
      "*": "*"
---
kind: policy_test
version: v1
metadata:
  name: login-too-long
  description: A login longer than 32 bytes is silently removed.
spec:
  user:
    name: nadia
    roles: [fleet]
    traits:
      logins: [nnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnn]
  ssh:
    login: nnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnnn
    labels: {}
  expect: deny
