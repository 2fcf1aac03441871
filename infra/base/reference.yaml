# The reference APIs. Their functions get this condition from the route table.
Conditions:
  HasReferenceApis: !Equals [!Ref ReferenceApis, "true"]

Resources:
  ReferenceTable:
    Condition: HasReferenceApis

Globals:
  Function:
    Environment:
      Variables:
        KEYWARD_TABLE_REFERENCE: !If [HasReferenceApis, !Ref ReferenceTable, ""]

Outputs:
  ReferenceTableName:
    Condition: HasReferenceApis
