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
  name: finder
spec:
  allow:
    request:
      search_as_roles: [pg-admin]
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
  name: search-as-role-adds-thresholds
  description: A role naming the target only in search_as_roles still adds its thresholds to a plain role request.
spec:
  user:
    name: mira
    roles: [easy, finder]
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
  expect: [PENDING, APPROVED]
