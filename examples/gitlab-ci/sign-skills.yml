# Signs each folder under skills/ when a tag is pushed, and keeps the archives as artifacts.
# Copy the job into .gitlab-ci.yml, set the address in both places and the handle, and register it once:
#   skillnotary ci add gitlab GROUP/PROJECT --repository-id PROJECT_ID --owner-id NAMESPACE_ID --ref 'refs/tags/v*'
# Protect the tags v*, or anyone who can push can sign.
sign-skills:
  image: node:22
  stage: deploy
  rules:
    - if: $CI_COMMIT_TAG =~ /^v/
  variables:
    SKILLNOTARY_URL: https://notary.example.com
  id_tokens:
    SKILLNOTARY_ID_TOKEN:
      aud: https://notary.example.com/publishers/acme
  before_script:
    - npm install --global --ignore-scripts skillnotary@0.1.0
  script:
    # A job has one ID token and that works once, so all its skills share one 10-minute credential.
    - SKILLNOTARY_TOKEN="$(skillnotary ci token)"
    - export SKILLNOTARY_TOKEN
    - mkdir -p signed
    - |
      for skill in skills/*/; do
        skillnotary sign "$skill" --format both --out "signed/$(basename "$skill").zip"
      done
  artifacts:
    paths: [signed/]
