version: 1
socket: socket
state_dir: state
signatures: [signatures.yaml]
feeds:
  - {name: team, url: "file:///tmp/sigsift-sample/team.yaml", unsigned: true}
watch:
  - {path: files, exclude: ["*.log"], on_hit: quarantine}
hit_command: [/bin/sh, -c, "cat >> hits.jsonl"]
limits: {expanded_size: 8G}
