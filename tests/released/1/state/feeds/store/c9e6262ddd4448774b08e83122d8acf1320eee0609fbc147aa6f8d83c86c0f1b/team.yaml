version: 1
signatures:
  - name: Sample.Feed
    text: a marker in a feed
