# Signs each folder under skills/ when a release is published, and attaches the archives to the release.
# Save it as .github/workflows/sign-skills.yml, set the two variables below, and register it once:
#   skillnotary ci add github OWNER/REPOSITORY --repository-id ID --owner-id ID --workflow sign-skills.yml --ref 'refs/tags/v*'
name: Sign skills

on:
  release:
    types: [published]

permissions: {}

jobs:
  sign:
    runs-on: ubuntu-latest
    permissions:
      id-token: write # Every step of this job can sign in your name, so build in another job.
      contents: write # For the upload to the release.
    env:
      SKILLNOTARY_URL: https://notary.example.com
      SKILLNOTARY_PUBLISHER: acme
    steps:
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: npm install --global --ignore-scripts skillnotary@0.1.0
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Sign
        run: |
          mkdir -p signed
          for skill in skills/*/; do
            skillnotary sign "$skill" --format both --out "signed/$(basename "$skill").zip"
          done
      - name: Upload
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release upload "$GITHUB_REF_NAME" signed/*.zip --clobber
