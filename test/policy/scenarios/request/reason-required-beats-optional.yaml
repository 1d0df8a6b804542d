kind: role
version: v7
metadata:
  name: loose
spec:
  allow:
    request:
      roles: [pg-admin]
      reason:
        mode: optional
---
kind: role
version: v7
metadata:
  name: tight
spec:
  allow:
    request:
      roles: [pg-admin]
      reason:
        mode: required
---
kind: role
version: v7
metadata:
  name: pg-admin
spec:
  allow: {}
---
kind: policy_test
version: v1
metadata:
  name: reason-required-beats-optional
  description: When two roles grant the same target, required wins over optional.
spec:
  user:
    name: mira
    roles: [loose, tight]
  request:
    roles: [pg-admin]
    reason: ""
    reviews: []
  expect: refused
