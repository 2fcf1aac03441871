# Staff sign-in. Only these three functions can read its secret, and none can write it.
Resources:
  SsoSecret:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: The identity provider that Keyward's staff sign in with, and who gets which role, as JSON.
      # FROZEN. An edit here overwrites what the operator has stored.
      SecretString: "{}"

  GetSsoStatusFunction: &readsTheSecret
    Properties:
      Environment:
        Variables:
          KEYWARD_SSO_SECRET_ID: !Ref SsoSecret
      Policies:
        - Statement:
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource: [!Ref SsoSecret]
  BeginSignInFunction: *readsTheSecret
  FinishSignInFunction: *readsTheSecret

Outputs:
  SsoSecretArn:
    Description: The settings of staff sign-in.
    Value: !Ref SsoSecret
