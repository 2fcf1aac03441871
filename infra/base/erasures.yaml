# The worker that removes an erased tenant's data. It is apart from the others, since it may rewrite the audit log.
Resources:
  ErasureWorkerFunction:
    Properties:
      Description: Removes the personal data of erased tenants.
      Timeout: 60
      # It parses every item of four tables, and Lambda shares out the processor by memory.
      MemorySize: 1024

  ErasureWorkerRule:
    Type: AWS::Events::Rule
    Properties:
      ScheduleExpression: rate(1 minute)
      Targets: [{ Id: ErasureWorker, Arn: !GetAtt ErasureWorkerFunction.Arn }]

  ErasureWorkerPermission:
    Type: AWS::Lambda::Permission
    Properties:
      Action: lambda:InvokeFunction
      FunctionName: !GetAtt ErasureWorkerFunction.Arn
      Principal: events.amazonaws.com
      SourceArn: !GetAtt ErasureWorkerRule.Arn
