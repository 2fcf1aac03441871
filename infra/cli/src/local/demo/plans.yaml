starter:
  name: Starter
  scopes: [geo:read]
  rateLimit: 600
  maxKeys: 5
  limits:
    - {name: monthly, per: month, unit: credits, max: 500, alerts: [80, 100]}
    - {name: burst, per: second, max: 100}
growth:
  name: Growth
  scopes: [geo:read, routes:read]
  features: [batch]
  rateLimit: 3000
  limits:
    - {name: monthly, per: month, unit: credits, max: 2500, alerts: [80, 100]}
    - {name: batches, per: day, feature: batch, max: 20}
    - {name: burst, per: second, max: 250}
scale:
  name: Scale
  scopes: [geo:read, routes:read, places:write]
  features: [batch]
  maxKeys: 100
  limits:
    - {name: monthly, per: month, unit: credits, max: 10000, soft: true, alerts: [100]}
    - {name: burst, per: second, max: 1000}
prepaid:
  name: Pay as you go
  scopes: [geo:read, routes:read]
  limits:
    - {name: monthly, per: month, unit: credits, max: 100, prepaid: true, alertBelow: 500}
