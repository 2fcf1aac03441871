# What the whole stack shares. `make generate` merges every file in this folder with the route table
# into ../template.yaml. Paths are relative to that file. The rules:
#
# - Mappings are merged and lists are concatenated. Two files may not set the same value.
# - A file may change a generated resource, such as CreateKeyFunction or KeysTable. The file's value wins.
# - Every <Name>Function gets a <Name>Role and a <Name>Logs. The role holds only the Statement lists in the function's
#   Policies, so a function that reads a queue or a stream must list the permissions for that too.
# - A route's or a worker's function goes in the nested stack, named <the root stack's UUID>-<Name>, unless
#   ../root-functions.txt lists it. A function that is written in one of these files stays in the root.
# - Write as if there were one template. But a nested function cannot have SAM's Events, or refer to HttpApi, which
#   waits for it.
# - tests/programs/generated/limits.rs holds the result within AWS's quotas.
#
# For example:
#
#   Resources:
#     CreateKeyFunction:
#       Properties:
#         MemorySize: 512
#         Policies:
#           - Statement:
#               - { Effect: Allow, Action: [sqs:SendMessage], Resource: [!GetAtt SignupQueue.Arn] }
#     SignupQueue:
#       Type: AWS::SQS::Queue
AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Keyward, a credential backend with exact limits and immediate revocation.

Parameters:
  Architecture:
    Type: String
    Default: x86_64
    AllowedValues: [x86_64, arm64]
    Description: The functions' processor. Give sam build and sam deploy the same value.
  MemorySize:
    Type: Number
    Default: 256
    MinValue: 128
    MaxValue: 10240
    Description: Each function's memory in MB, which also sets its share of a processor.
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 2192, 2557, 2922, 3288, 3653]
    Description: How long logs are kept.

# No function reserves concurrency: a new account may have only 10, and then any reservation fails the deploy.
Globals:
  Function:
    Runtime: provided.al2023
    Handler: bootstrap
    Architectures: [!Ref Architecture]
    MemorySize: !Ref MemorySize
    # The workspace's root, for every function, so that dependencies compile once.
    CodeUri: ..
