kind: role
version: v7
metadata:
  name: asker
spec:
  allow:
    request:
      roles: [pg-admin]
      thresholds:
        - deny: 1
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
  name: approve-omitted
  description: A written threshold without approve never approves, though it can deny.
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
        state: APPROVED
      - reviewer:
          name: pim
          roles: [checker]
        state: APPROVED
      - reviewer:
          name: quin
          roles: [checker]
        state: DENIED
      - reviewer:
          name: rui
          roles: [checker]
        state: APPROVED
  expect: [PENDING, PENDING, DENIED, refused]
