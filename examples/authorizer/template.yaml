AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A Python function behind Keyward's authorizer. Deploy Keyward with AuthorizerRoutes="GET /orders orders:read".

Parameters:
  KeywardStack:
    Type: String
    Default: keyward-dev

Resources:
  Api:
    Type: AWS::Serverless::HttpApi
    Properties:
      Auth:
        DefaultAuthorizer: Keyward
        Authorizers:
          # It has no identity source, so it is never cached and sees every way of sending a key.
          Keyward:
            FunctionArn:
              Fn::ImportValue: !Sub ${KeywardStack}-AuthorizerArn
            AuthorizerPayloadFormatVersion: "2.0"
            EnableSimpleResponses: true
            EnableFunctionDefaultPermissions: true
            Identity: { ReauthorizeEvery: 0 }

  OrdersFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: orders
      Runtime: python3.13
      Handler: app.handler
      Events:
        List: { Type: HttpApi, Properties: { ApiId: !Ref Api, Method: GET, Path: /orders } }

Outputs:
  Url:
    Value: !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}/orders
