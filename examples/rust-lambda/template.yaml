AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A Rust function behind Keyward's tower layers.

Parameters:
  KeywardStack:
    Type: String
    Default: keyward-dev

Resources:
  OrdersFunction:
    Type: AWS::Serverless::Function
    Metadata:
      BuildMethod: rust-cargolambda
      BuildProperties: { Binary: orders-example }
    Properties:
      CodeUri: .
      Runtime: provided.al2023
      Handler: bootstrap
      Timeout: 10
      Environment:
        Variables:
          KEYWARD_STACK: !Sub "{{resolve:ssm:/keyward/${KeywardStack}/layer}}"
      Policies:
        - Fn::ImportValue: !Sub ${KeywardStack}-LayerPolicyArn
      Events:
        Create: { Type: HttpApi, Properties: { Method: POST, Path: /orders } }
