kind: role
version: v7
metadata:
  name: by-claim
spec:
  allow:
    request:
      claims_to_roles:
        - claim: groups
          value: oncall-*
          roles: [$1-admin]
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
  name: claims-result-is-literal
  description: A substituted role name is never a pattern, and claim values match case-sensitively.
spec:
  user:
    name: mira
    roles: [by-claim]
    traits:
      groups: [oncall-*, ONCALL-pg]
  request:
    roles: [pg-admin]
    reason: ""
    reviews: []
  expect: refused
