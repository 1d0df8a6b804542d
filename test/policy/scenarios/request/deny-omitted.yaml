kind: role
version: v7
metadata:
  name: asker
spec:
  allow:
    request:
      roles: [pg-admin]
      thresholds:
        - approve: 2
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
  name: deny-omitted
  description: A written threshold without deny never denies.
spec:
  user:
    name: mira
    roles: [asker]
  request:
    roles: [pg-admin]
    reason: ""
    reviews:
      - reviewer:
          name: ola
          roles: [checker]
        state: DENIED
      - reviewer:
          name: pim
          roles: [checker]
        state: DENIED
      - reviewer:
          name: quin
          roles: [checker]
        state: APPROVED
      - reviewer:
          name: rui
          roles: [checker]
        state: APPROVED
  expect: [PENDING, PENDING, PENDING, APPROVED]
