# Calls from other sites' pages. The gateway adds the headers, and discards any that a function sets.
Parameters:
  CorsOrigins:
    Type: String
    Default: ""
    AllowedPattern: '(\*|https?://[^,/ ]+(,https?://[^,/ ]+)*)?'
    ConstraintDescription: must be * or origins such as https://app.example.com, separated by commas with no spaces
    Description: The origins whose pages may call the API. Empty allows none.

Conditions:
  HasCors: !Not [!Equals [!Ref CorsOrigins, ""]]

Resources:
  HttpApi:
    Properties:
      DefinitionBody:
        x-amazon-apigateway-cors: !If
          - HasCors
          - allowOrigins: !Split [",", !Ref CorsOrigins]
            allowMethods: [GET, POST, PUT, PATCH, DELETE]
            allowHeaders:
              - authorization
              - content-type
              - idempotency-key
              - mcp-protocol-version
              - x-api-key
              - x-device-key
              - x-public-key
              - x-request-id
              - x-signature
              - !Ref SignatureHeader
            exposeHeaders:
              - idempotent-replay
              - ratelimit
              - ratelimit-policy
              - retry-after
              - x-ratelimit-limit
              - x-ratelimit-remaining
              - x-ratelimit-reset
              - x-request-id
            maxAge: 7200
          - !Ref AWS::NoValue
