version: 1
signatures:
  - name: Sample.Local
    text: a marker in a local file
