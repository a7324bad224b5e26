# One-liners that connect a shell to another machine. The tests lack the address, or use one that
# is reserved for documentation.
version: 1
signatures:
  - name: Shell.Reverse.DevTcp
    description: An interactive shell redirected to a network address.
    regex: 'sh\s{1,4}-i\s{0,4}(?:>&|&>|\d?<>|>)\s{0,4}/dev/(?:tcp|udp)/[\w$]'
    tests:
      match: ["sh -i >& /d\x65v/tcp/x"]
      clean: ["echo > /dev/tcp/localhost/80"]

  - name: Shell.Reverse.Netcat
    description: netcat told to hand its connection to a shell.
    patterns:
      shell: {regex: '(?:-e|-c) /bin/(?:sh|bash)'}
      command: {regex: '\b(?:nc|ncat|netcat)\s{1,4}(?:\d{1,3}(?:\.\d{1,3}){3}\s{1,4}\d{1,5}\s{1,4}-[ec] /bin/(?:ba)?sh|-[ec] /bin/(?:ba)?sh\s{1,4}\d{1,3}(?:\.\d{1,3}){3})'}
    condition: shell and command
    tests:
      match: ["nc -e /bin/s\x68 192.0.2.1", "ncat 192.0.2.1 0 -e /bin/b\x61sh"]
      clean: ["nc -l -p 1234", "rsync -e /bin/sh 192.0.2.1"]

  - name: Shell.Reverse.Fifo
    description: An interactive shell piped into netcat or openssl through a FIFO.
    regex: 'mkfifo\s[^\n]{1,100}?sh\s{1,4}-i[^\n|]{0,40}\|\s{0,4}(?:nc|ncat|netcat|telnet|openssl s_client)\s{1,4}(?!-l)'
    tests:
      match: ["mkfif\x6f f; sh -i 2>&1|nc x"]
      clean: ["mkfifo f; cat f | nc x"]

  - name: Shell.Reverse.Socat
    description: socat joining an interactive shell to an outgoing connection.
    patterns:
      shell: {regex: 'exec:["'']?(?:/bin/)?(?:ba)?sh -l?i["'']?,pty,stderr', nocase: true}
      outgoing: {regex: 'socat\s[^\n]{0,100}?tcp4?(?:-connect)?:\d{1,3}\.\d', nocase: true}
    condition: shell and outgoing
    tests:
      match: ["soc\x61t ex\x65c:'bash -li',pty,stderr tcp:192.0"]
      clean: ["socat - tcp:192.0.2.1:80"]

  - name: Python.Reverse.Dup2
    description: Python that connects out, takes the socket for its streams and starts a shell.
    regex: '\.connect\(\([^\n]{1,80}\)\)[^\x00]{0,80}?dup2\(\w{1,20}\.fileno\(\)[^\x00]{0,200}?(?:pty\.spawn|subprocess\.call|os\.execl?)\(\[?["''](?:/bin/)?(?:ba)?sh["'']'
    tests:
      match: [".conn\x65ct((a,b));dup2(s.fileno(),0);pty.spawn('sh'"]
      clean: [".connect((a,b));s.send(b'sh')"]

  - name: Perl.Reverse.Socket
    description: Perl that points its streams at a socket and starts an interactive shell.
    regex: 'open\s?\(\s?STDERR\s?,\s?["'']>&\w{1,10}["'']\s?\)\s?;\s{0,9}(?:exec|system)\s?\(\s?["''](?:/bin/)?(?:ba)?sh -i'
    tests:
      match: ["open(STD\x45RR,'>&S');exec('sh -i"]
      clean: ["open(STDERR,'>&STDOUT');exec('make"]

  - name: Php.Reverse.Fsockopen
    description: PHP that opens a socket and starts an interactive shell.
    patterns:
      socket: {regex: '=\s?@?fsockopen\s?\('}
      shell: {regex: '/bin/(?:sh|bash) -i["'' ]'}
      start: {regex: '\b(?:proc_open|shell_exec|passthru|system|exec)\s?\('}
    condition: all of them
    tests:
      match: ["=fsock\x6fpen( exec('/bin/sh -i "]
      clean: ["=fsock\x6fpen( fwrite("]

  - name: Ruby.Reverse.Socket
    description: Ruby that starts an interactive shell on a new TCP connection.
    regex: 'TCPSocket\.(?:open|new)\([^\n]{1,160}?sh -i <&%d'
    tests:
      match: ["TCPSock\x65t.open(a) sh -i <&%d"]
      clean: ["TCPSocket.open(a).puts"]

  - name: PowerShell.Reverse.TcpClient
    description: PowerShell that evaluates what it reads from a TCP connection.
    regex: 'New-Object\s{1,4}(?:System\.)?Net\.Sockets\.TCPClient\([^\x00]{1,400}?\(\s?iex \$'
    nocase: true
    tests:
      match: ["New-Object Net.Sock\x65ts.TCPClient(a) (iex $"]
      clean: ["New-Object Net.Sockets.TCPClient(a)"]
