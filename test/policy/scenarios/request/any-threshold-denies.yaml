kind: role
version: v7
metadata:
  name: easy
spec:
  allow:
    request:
      roles: [pg-admin]
---
kind: role
version: v7
metadata:
  name: strict
spec:
  allow:
    request:
      roles: [pg-*]
      thresholds:
        - approve: 2
          deny: 3
---
kind: role
version: v7
metadata:
  name: pg-admin
spec:
  allow: {}
---
kind: role
version: v7
metadata:
  name: checker
spec:
  allow:
    review_requests:
      roles: ["*"]
---
kind: policy_test
version: v1
metadata:
  name: any-threshold-denies
  description: The implicit 1/1 threshold of one role denies although the other role asks for three denials.
spec:
  user:
    name: mira
    roles: [easy, strict]
  request:
    roles: [pg-admin]
    reason: ""
    reviews:
      - reviewer:
          name: ola
          roles: [checker]
        state: DENIED
  expect: [DENIED]
