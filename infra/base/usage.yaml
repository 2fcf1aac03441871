# The worker that copies usage and records out of the meters, sends alerts, and finishes settlements and refunds.
Resources:
  CountersTable:
    Properties:
      StreamSpecification: { StreamViewType: NEW_IMAGE }

  UsageWorkerFunction:
    Properties:
      Description: Keeps the usage history and its records, sends limit alerts, and finishes settlements and refunds.
      Timeout: 60
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:DescribeStream, dynamodb:GetRecords, dynamodb:GetShardIterator, dynamodb:ListStreams]
              Resource: [!GetAtt CountersTable.StreamArn]
      Events:
        Stream:
          Type: DynamoDB
          Properties:
            Stream: !GetAtt CountersTable.StreamArn
            StartingPosition: TRIM_HORIZON
            # A key costs one write a batch, however many requests it made.
            BatchSize: 10000
            MaximumBatchingWindowInSeconds: 30
            # A refund by id relies on each meter's changes being handled in order, one batch after another.
            ParallelizationFactor: 1
            # A batch is tried until it succeeds, since a record that is dropped may be a key's last of the day.
            MaximumRetryAttempts: -1
            BisectBatchOnFunctionError: true
            FilterCriteria:
              Filters:
                - Pattern: '{"dynamodb":{"NewImage":{"pk":{"S":[{"prefix":"METER#key_"},{"prefix":"METER#ten_"},{"prefix":"SETTLEMENT#"},{"prefix":"REFUNDS#"}]}}}}'
