# docs/operations.md says what to do about each alarm.
Parameters:
  AlarmTopic:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:sns:.+)?"
    Description: The ARN of an SNS topic that alarms notify. Empty leaves them visible in CloudWatch only.

Conditions:
  HasAlarmTopic: !Not [!Equals [!Ref AlarmTopic, ""]]

Globals:
  Function:
    Environment:
      Variables:
        KEYWARD_METRICS_STACK: !Ref AWS::StackName

Resources:
  WebhookWorkerAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: &alarm
        Period: 300
        EvaluationPeriods: 1
        ComparisonOperator: GreaterThanThreshold
        Threshold: 0
        TreatMissingData: notBreaching
        AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopic], !Ref AWS::NoValue]
      AlarmDescription: The webhook worker or its sweep keeps failing.
      Namespace: AWS/Lambda
      MetricName: Errors
      Statistic: Sum
      Threshold: 2
      Dimensions: [{ Name: FunctionName, Value: !Ref WebhookWorkerFunction }]
  CascadeWorkerAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: A cascade keeps failing, so keys that should be revoked may still work.
      Namespace: AWS/Lambda
      MetricName: Errors
      Statistic: Sum
      Threshold: 2
      Dimensions: [{ Name: FunctionName, Value: !Ref CascadeWorkerFunction }]
  ScheduleWorkerAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: The schedule worker keeps failing, so statements and their events are late.
      Namespace: AWS/Lambda
      MetricName: Errors
      Statistic: Sum
      Threshold: 2
      Dimensions: [{ Name: FunctionName, Value: !Ref ScheduleWorkerFunction }]
  ErasureWorkerAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: An erasure keeps failing, so a customer's personal data is still stored.
      Namespace: AWS/Lambda
      MetricName: Errors
      Statistic: Sum
      Threshold: 2
      Dimensions: [{ Name: FunctionName, Value: !Ref ErasureWorkerFunction }]
  UsageWorkerAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: The usage worker keeps failing. After a day, usage would be lost.
      Namespace: AWS/Lambda
      MetricName: Errors
      Statistic: Sum
      Threshold: 2
      Dimensions: [{ Name: FunctionName, Value: !Ref UsageWorkerFunction }]
  UsageStreamAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: The usage history and alerts are more than a minute behind.
      Namespace: AWS/Lambda
      MetricName: IteratorAge
      Statistic: Maximum
      Threshold: 60000
      Dimensions: [{ Name: FunctionName, Value: !Ref UsageWorkerFunction }]
  AuditStreamAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: Audit entries wait more than five minutes to be written to the log. After a day, they would be left out.
      Namespace: AWS/Lambda
      MetricName: IteratorAge
      Statistic: Maximum
      Threshold: 300000
      Dimensions: [{ Name: FunctionName, Value: !Ref AuditWorkerFunction }]
  WebhookStreamAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: Events wait more than a minute to be queued.
      Namespace: AWS/Lambda
      MetricName: IteratorAge
      Statistic: Maximum
      Threshold: 60000
      Dimensions: [{ Name: FunctionName, Value: !Ref WebhookWorkerFunction }]
  StandardBacklogAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: The standard webhook queue has had a backlog for five minutes.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Statistic: Minimum
      Threshold: 1000
      Dimensions: [{ Name: QueueName, Value: !GetAtt StandardQueue.QueueName }]
  PriorityBacklogAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: The priority webhook queue has had a backlog for five minutes.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Statistic: Minimum
      Threshold: 100
      Dimensions: [{ Name: QueueName, Value: !GetAtt PriorityQueue.QueueName }]
  StandardDeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: The webhook worker keeps failing on something from the standard queue.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Statistic: Maximum
      Dimensions: [{ Name: QueueName, Value: !GetAtt StandardDeadLetters.QueueName }]
  PriorityDeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: The webhook worker keeps failing on something from the priority queue.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Statistic: Maximum
      Dimensions: [{ Name: QueueName, Value: !GetAtt PriorityDeadLetters.QueueName }]
  StreamDeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: The webhook worker keeps failing on something from the stream.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Statistic: Maximum
      Dimensions: [{ Name: QueueName, Value: !GetAtt StreamDeadLetters.QueueName }]
  ServerErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: Keyward is answering 500 or 503.
      Namespace: Keyward
      MetricName: ServerErrors
      Statistic: Sum
      Threshold: 4
      Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }]
  GatewayErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: Clients are getting 5xx, perhaps from functions that cannot start or are throttled.
      Namespace: AWS/ApiGateway
      MetricName: 5xx
      Statistic: Sum
      Threshold: 4
      Dimensions: [{ Name: ApiId, Value: !Ref HttpApi }]
  LockoutAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: A locked-out address keeps calling.
      Namespace: Keyward
      MetricName: LockedOut
      Statistic: Sum
      Threshold: 100
      Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }]
  CountersThrottledAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      <<: *alarm
      AlarmDescription: DynamoDB is throttling the meters.
      Namespace: AWS/DynamoDB
      MetricName: WriteThrottleEvents
      Statistic: Sum
      Threshold: 0
      Dimensions: [{ Name: TableName, Value: !Ref CountersTable }]
