# Rotating the pepper on a schedule. `keyward pepper rotate` needs none of this.
Parameters:
  PepperRotationDays:
    Type: Number
    Default: 0
    MinValue: 0
    MaxValue: 999
    Description: Whole days between rotations of the pepper, or 0 for no schedule.

Conditions:
  RotatesPepper: !Not [!Equals [!Ref PepperRotationDays, "0"]]

Resources:
  PepperRotationFunction:
    Type: AWS::Serverless::Function
    Condition: RotatesPepper
    Metadata:
      BuildMethod: rust-cargolambda
      BuildProperties: { Binary: pepper-function }
    Properties:
      Description: Adds a pepper to the ring when Secrets Manager asks.
      Timeout: 30
      Policies:
        - Statement:
            - Effect: Allow
              Action:
                - secretsmanager:GetSecretValue
                - secretsmanager:PutSecretValue
                - secretsmanager:UpdateSecretVersionStage
              Resource: [!Ref PepperSecret]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: [!GetAtt AuditTable.Arn]

  PepperRotationPermission:
    Type: AWS::Lambda::Permission
    Condition: RotatesPepper
    Properties:
      Action: lambda:InvokeFunction
      FunctionName: !GetAtt PepperRotationFunction.Arn
      Principal: secretsmanager.amazonaws.com
      SourceAccount: !Ref AWS::AccountId
      SourceArn: !Ref PepperSecret

  PepperRotationSchedule:
    Type: AWS::SecretsManager::RotationSchedule
    Condition: RotatesPepper
    # Secrets Manager tries the function as soon as the schedule exists.
    DependsOn: PepperRotationPermission
    Properties:
      SecretId: !Ref PepperSecret
      RotationLambdaARN: !GetAtt PepperRotationFunction.Arn
      RotateImmediatelyOnUpdate: false
      RotationRules:
        AutomaticallyAfterDays: !Ref PepperRotationDays
