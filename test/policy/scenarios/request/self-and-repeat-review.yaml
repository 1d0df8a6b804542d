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
          deny: 1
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
  name: self-and-repeat-review
  description: The requester cannot review even with permission, and a reviewer cannot vote twice or change a vote.
spec:
  user:
    name: mira
    roles: [asker, checker]
  request:
    roles: [pg-admin]
    reason: ""
    reviews:
      - reviewer:
          name: mira
          roles: [asker, checker]
        state: APPROVED
      - reviewer:
          name: ola
          roles: [checker]
        state: APPROVED
      - reviewer:
          name: ola
          roles: [checker]
        state: APPROVED
      - reviewer:
          name: ola
          roles: [checker]
        state: DENIED
      - reviewer:
          name: pim
          roles: [checker]
        state: APPROVED
  expect: [refused, PENDING, refused, refused, APPROVED]
