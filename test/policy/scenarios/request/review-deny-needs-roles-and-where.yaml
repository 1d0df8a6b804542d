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
kind: role
version: v7
metadata:
  name: blocked
spec:
  allow: {}
  deny:
    review_requests:
      roles: [pg-*]
      where: regexp.match(request.reason, "*urgent*")
---
kind: role
version: v7
metadata:
  name: where-only
spec:
  allow: {}
  deny:
    review_requests:
      where: regexp.match(request.reason, "*urgent*")
---
kind: role
version: v7
metadata:
  name: where-false
spec:
  allow: {}
  deny:
    review_requests:
      roles: ["*"]
      where: equals(request.reason, "")
---
kind: policy_test
version: v1
metadata:
  name: review-deny-needs-roles-and-where
  description: A review deny blocks only when its where holds and it names a requested role; a where alone blocks nothing.
spec:
  user:
    name: mira
    roles: [asker]
  request:
    roles: [pg-admin]
    reason: very urgent fix
    reviews:
      - reviewer:
          name: ola
          roles: [checker, blocked]
        state: APPROVED
      - reviewer:
          name: pim
          roles: [checker, where-only]
        state: APPROVED
      - reviewer:
          name: quin
          roles: [checker, where-false]
        state: APPROVED
  expect: [refused, PENDING, APPROVED]
