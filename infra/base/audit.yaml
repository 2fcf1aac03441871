# The worker that writes each new audit entry to its log group, from where it can be copied.
Resources:
  AuditTable:
    Properties:
      StreamSpecification: { StreamViewType: NEW_IMAGE }

  AuditWorkerFunction:
    Properties:
      Description: Writes each new audit entry as one line of JSON.
      Timeout: 60
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:DescribeStream, dynamodb:GetRecords, dynamodb:GetShardIterator, dynamodb:ListStreams]
              Resource: [!GetAtt AuditTable.StreamArn]

  AuditWorkerStream:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref AuditWorkerFunction
      EventSourceArn: !GetAtt AuditTable.StreamArn
      StartingPosition: TRIM_HORIZON
      BatchSize: 1000
      MaximumBatchingWindowInSeconds: 5
      # A batch is tried until it succeeds, so that the copy has no gap.
      MaximumRetryAttempts: -1
      FilterCriteria:
        Filters:
          - Pattern: '{"eventName":["INSERT"]}'
