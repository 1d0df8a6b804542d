kind: role
version: v7
metadata:
  name: asker
spec:
  allow:
    request:
      roles: [pg-admin]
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
  name: default-threshold-then-final
  description: No thresholds means one vote decides; a review after resolution is refused.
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
        state: DENIED
  expect: [APPROVED, refused]
