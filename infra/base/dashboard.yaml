Resources:
  Dashboard:
    Type: AWS::CloudWatch::Dashboard
    Properties:
      # Dashboards are global, and a stack's name repeats across Regions.
      DashboardName: !Sub ${AWS::StackName}-${AWS::Region}
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Requests", "region": "${AWS::Region}", "stat": "Sum", "period": 60, "metrics": [
              ["AWS/ApiGateway", "Count", "ApiId", "${HttpApi}"],
              ["AWS/ApiGateway", "4xx", "ApiId", "${HttpApi}"],
              ["AWS/ApiGateway", "5xx", "ApiId", "${HttpApi}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Latency in ms", "region": "${AWS::Region}", "stat": "p50", "period": 60, "metrics": [
              ["AWS/ApiGateway", "Latency", "ApiId", "${HttpApi}"],
              ["AWS/ApiGateway", "Latency", "ApiId", "${HttpApi}", {"stat": "p99"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Refusals", "region": "${AWS::Region}", "stat": "Sum", "period": 60, "metrics": [
              ["Keyward", "AuthFailures", "Stack", "${AWS::StackName}"],
              ["Keyward", "LockedOut", "Stack", "${AWS::StackName}"],
              ["Keyward", "RateLimited", "Stack", "${AWS::StackName}"],
              ["Keyward", "ServerErrors", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Webhooks", "region": "${AWS::Region}", "stat": "Sum", "period": 60, "metrics": [
              ["Keyward", "WebhooksDelivered", "Stack", "${AWS::StackName}"],
              ["Keyward", "WebhookAttemptsFailed", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Webhook backlog", "region": "${AWS::Region}", "stat": "Maximum", "period": 60, "metrics": [
              ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${StandardQueue.QueueName}"],
              ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${PriorityQueue.QueueName}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {
            "title": "Throttles", "region": "${AWS::Region}", "stat": "Sum", "period": 60, "metrics": [
              ["AWS/DynamoDB", "WriteThrottleEvents", "TableName", "${CountersTable}"],
              ["AWS/DynamoDB", "ReadThrottleEvents", "TableName", "${KeysTable}"],
              ["AWS/Lambda", "Throttles"]]}}
        ]}
