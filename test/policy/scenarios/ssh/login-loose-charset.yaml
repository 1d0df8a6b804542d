kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: ["{{external.logins}}"]
    node_labels:
      "*": "*"
---
kind: policy_test
version: v1
metadata:
  name: login-loose-charset
  description: Capitals, dots and @ are valid in logins, and external.logins reads the same trait as internal.logins.
spec:
  user:
    name: nadia
    roles: [fleet]
    traits:
      logins: [Nadia.K@corp]
  ssh:
    login: Nadia.K@corp
    labels: {}
  expect: allow
