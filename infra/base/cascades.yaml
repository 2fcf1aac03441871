# The worker that finishes a cascade whose request ran out of time or died.
# It is apart from the webhook worker, which calls customers' URLs and so may not write to keys.
Resources:
  CascadeWorkerFunction:
    Properties:
      Description: Finishes cascades of revocations.
      Timeout: 60
      Events:
        Sweep:
          Type: Schedule
          Properties:
            Schedule: rate(1 minute)
