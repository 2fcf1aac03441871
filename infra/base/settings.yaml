# Additions to the parameters that come from SETTINGS. A bad setting stops every function at
# start-up, so these patterns turn the likely slips into a refused deploy instead. SAM cuts an
# unquoted value at its first space, so a list that ends in a comma has probably lost its end.
Parameters:
  KeyPrefix:
    AllowedPattern: "[A-Za-z0-9]{1,16}|(?!(key|ten)_$)[A-Za-z0-9][A-Za-z0-9_]{0,20}_"
    ConstraintDescription: must be 1 to 16 letters and digits, or a whole start such as cv_auto_ of at most 22 characters, other than key_ and ten_
  PublicUrl:
    AllowedPattern: '(https://([A-Za-z0-9][A-Za-z0-9-]{0,62}\.){0,9}[A-Za-z][A-Za-z0-9-]{0,62}(:[1-9][0-9]{0,3})?/?)?'
    ConstraintDescription: must be an HTTPS URL with no path, such as https://keys.example.com
  SignatureHeader:
    AllowedPattern: "[A-Za-z0-9-]{1,64}"
  Audience:
    AllowedPattern: "[!-~]{0,255}"
  AuthSchemes:
    AllowedPattern: "((api-key|basic|bearer)(, ?(api-key|basic|bearer))*)?"
    ConstraintDescription: must be api-key, basic, or both with a comma between them
  PasskeyRpId:
    AllowedPattern: "[A-Za-z0-9.-]{0,253}"
  PasskeyOrigins:
    AllowedPattern: "(.*[^,])?"
    ConstraintDescription: must be origins, separated by commas. Put a value that has spaces in quotes
  TrustedProxies: &networks
    AllowedPattern: "([0-9A-Fa-f:./, ]*[0-9A-Fa-f: ])?"
    ConstraintDescription: must be IP addresses or CIDRs, separated by commas. Put a value that has spaces in quotes
  LockoutExempt: *networks
  WebhookAllowCidrs: *networks
  AdminCidrs:
    AllowedPattern: '((((25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])\.){3}(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])(/(3[0-2]|[12]?[0-9]))?|[0-9A-Fa-f]{0,4}(:[0-9A-Fa-f]{0,4}){2,7}(/(12[0-8]|1[01][0-9]|[1-9]?[0-9]))?)(, *(?!$)|$)){0,100}'
    ConstraintDescription: must be IP addresses or CIDRs, separated by commas. Put a value that has spaces in quotes
  ReadScopes:
    AllowedPattern: '((?!(auth:manage|keys:verify|audit:read)(,|$)|webhooks:)(?=[^,]{1,100}(,|$))[A-Za-z0-9._/-]+(:[A-Za-z0-9._/-]+)+(, *(?!$)|$)){0,100}'
    ConstraintDescription: must be your API's scopes, such as orders:read, separated by commas, and none of Keyward's own
  AuditRetentionDays:
    AllowedPattern: "[1-9][0-9]{0,2}|[12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650"
    ConstraintDescription: must be a whole number from 1 to 3650
  ChargeRetentionDays:
    AllowedPattern: "[1-9][0-9]?|[1-3][0-9]{2}|400"
    ConstraintDescription: must be a whole number from 1 to 400

Conditions:
  HasAudience: !Not [!Equals [!Ref Audience, ""]]

Globals:
  Function:
    Environment:
      Variables:
        # The stack's UUID. The API's id would be a cycle, and a stack's name repeats across accounts.
        KEYWARD_AUDIENCE: &audience !If
          - HasAudience
          - !Ref Audience
          - !Join ["-", [keyward, !Select [2, !Split [/, !Ref AWS::StackId]]]]

Outputs:
  Audience:
    Description: The name that signed requests give this deployment.
    Value: *audience
  Environment:
    Description: Second part of new keys.
    Value: !Ref Environment
  KeyPrefix:
    Description: First part of new keys.
    Value: !Ref KeyPrefix
