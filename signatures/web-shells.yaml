# Code that lets a web request run commands. These are generic shapes, not a list of known shells.
#
# The tests are fragments that do nothing. Here and in the other files, an escape such as \x61
# stands for one letter, so that these files do not match themselves.
version: 1
signatures:
  - name: Php.Shell.EvalRequest
    description: PHP that evaluates a request parameter as code.
    regex: '(?<![\w>$:])(?:eval|assert)\s{0,9}\(\s{0,9}@?(?:\w{1,20}\s?\(\s?){0,4}\$_(?:GET|POST|REQUEST|COOKIE)\s?\['
    nocase: true
    tests:
      match: ["ev\x61l($_POST['", "@\x61ssert(stripslashes($_REQUEST["]
      clean: ["$this->ev\x61l($_POST['", "retrieval($_GET["]

  - name: Php.Shell.ExecRequest
    description: PHP that hands a request parameter straight to the shell.
    regex: '(?<![\w>$:])(?:system|passthru|shell_exec|exec|popen|proc_open)\s{0,9}\(\s{0,9}@?(?:(?:base64_decode|urldecode|stripslashes|trim)\s?\(\s?){0,3}\$_(?:GET|POST|REQUEST|COOKIE)\s?\['
    nocase: true
    tests:
      match: ["syst\x65m($_GET[", "p\x61ssthru(base64_decode($_COOKIE["]
      clean: ["system(escapeshellarg($_GET[", "$db->ex\x65c($_POST["]

  - name: Php.Shell.BacktickRequest
    description: PHP that prints what a request parameter gives when run as a command.
    regex: '(?:echo\s|print\s|<\?=)\s{0,9}`\{?\$_(?:GET|POST|REQUEST|COOKIE)\['
    tests:
      match: ["echo `$_G\x45T["]
      clean: ["the `$_GET['a']` value"]

  - name: Php.Shell.CallRequest
    description: PHP in which the request names both a function and its argument.
    regex: '\$_(?:GET|POST|REQUEST|COOKIE)\[[^\]]{1,40}\]\s?\(\s?\$_(?:GET|POST|REQUEST|COOKIE)\['
    tests:
      match: ["$_GET['a']($_G\x45T["]
      clean: ["isset($_GET['a']) && f($_GET['b'])"]

  - name: Php.Shell.CallbackRequest
    description: PHP in which the request names a callback and its argument.
    regex: '\b(?:call_user_func|call_user_func_array|register_shutdown_function)\s?\(\s?\$_(?:GET|POST|REQUEST)\[[^\]]{1,40}\]\s?,\s?\$_(?:GET|POST|REQUEST)\['
    tests:
      match: ["call_user_func($_P\x4fST['a'], $_P\x4fST["]
      clean: ["call_user_func('f', $_POST['b'])"]

  - name: Php.Shell.EvalBody
    description: PHP that evaluates the body of the request.
    regex: '\beval\s?\(\s?(?:\w{1,20}\s?\(\s?){0,3}file_get_contents\s?\(\s?["'']php://input'
    nocase: true
    tests:
      match: ["ev\x61l(file_get_contents('php://input"]
      clean: ["json_decode(file_get_contents('php://input'))"]

  - name: Php.Shell.ExecHeader
    description: PHP that runs or evaluates a request header.
    regex: '(?<![\w>$:])(?:eval|system|passthru|shell_exec)\s?\(\s?(?:base64_decode\s?\(\s?)?\$_SERVER\[["'']HTTP_'
    tests:
      match: ["syst\x65m($_SERVER['HTTP_"]
      clean: ["strlen($_SERVER['HTTP_HOST'])"]

  - name: Php.Shell.PregEval
    description: PHP that evaluates a request parameter through the /e flag of preg_replace.
    regex: 'preg_replace\s?\(\s?["'']/[^/\n]{0,40}/[a-z]{0,3}e[a-z]{0,3}["'']\s?,\s?\$_(?:GET|POST|REQUEST|COOKIE)'
    tests:
      match: ["preg_repl\x61ce('/.*/e', $_POST"]
      clean: ["preg_replace('/e/i', $_POST"]

  - name: Php.Shell.CreateFunction
    description: PHP that makes a function from a request parameter.
    regex: 'create_function\s?\([^,()]{0,40},\s?(?:base64_decode\s?\(\s?)?\$_(?:GET|POST|REQUEST|COOKIE)'
    tests:
      match: ["cre\x61te_function('', $_POST"]
      clean: ["create_function('$a', 'return $a;')"]

  - name: Php.Packed.EvalBase64
    description: PHP that evaluates a long encoded string, as most obfuscated shells do.
    regex: '\beval\s?\(\s?(?:(?:gzinflate|gzuncompress|gzdecode|str_rot13|strrev)\s?\(\s?){0,4}base64_decode\s?\(\s?["''][A-Za-z0-9+/]{32}'
    nocase: true
    tests:
      match: ["ev\x61l(gzinflate(base64_decode('AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"]
      clean: ["echo base64_decode('AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"]

  - name: Php.Polyglot.Image
    description: An image with PHP inside that reads the request, made to pass an upload filter.
    type: image
    regex: '<\?php\s[^\x00]{0,400}?\$_(?:GET|POST|REQUEST|COOKIE|FILES)\['
    tests:
      match: ["GIF89a <?php strlen($_GET["]
      clean: ["<?php strlen($_GET["]

  - name: Apache.Config.ImagesAsPhp
    description: An Apache setting that makes images or text files run as PHP.
    regex: '(?m)^[ \t]{0,16}Add(?:Type|Handler)[ \t]+application/x-httpd-php\d{0,2}(?:[ \t]+\.\w+){0,8}[ \t]+\.(?:jpe?g|png|gif|ico|txt)\b'
    nocase: true
    tests:
      match: ["AddType application/x-httpd-php .php .jpg"]
      clean: ["AddType application/x-httpd-php .php .phtml"]

  - name: Jsp.Shell.ExecRequest
    description: JSP that runs a request parameter as a command.
    regex: '(?:getRuntime\(\)\.exec|new ProcessBuilder)\s?\(\s?request\.getParameter\s?\('
    tests:
      match: ["getRuntime().ex\x65c(request.getParameter("]
      clean: ["log(request.getParameter("]

  - name: Jsp.Shell.ClassLoader
    description: JSP that decrypts the request and loads it as a class.
    patterns:
      page: {regex: '<%[@!]'}
      load: {regex: 'super\.defineClass\s?\('}
      decrypt: {regex: 'Cipher\.getInstance\s?\(\s?"AES'}
      request: {regex: 'request\.get(?:Reader|Parameter|InputStream)\('}
    condition: all of them
    tests:
      match: ["<%! super.d\x65fineClass( Cipher.getInstance(\"AES request.getReader("]
      clean: ["<%! Cipher.getInstance(\"AES request.getReader("]

  - name: Asp.Shell.EvalRequest
    description: ASP that evaluates a request parameter as code.
    regex: '<%\s{0,9}(?:eval|execute|executeglobal)[\s(]{1,4}request(?:\.item|\.form)?\s?[(\[]'
    nocase: true
    tests:
      match: ["<%ev\x61l request("]
      clean: ["<%=Server.HTMLEncode(Request("]

  - name: Node.Shell.ExecRequest
    description: JavaScript that runs a request parameter as a command.
    regex: 'child_process["'']\)\.exec(?:Sync)?\(\s?req\.(?:query|body|params)\b'
    tests:
      match: ["child_proc\x65ss').exec(req.query"]
      clean: ["child_process').exec('ls'"]

  - name: Python.Shell.ExecRequest
    description: Python that runs a request parameter as a command.
    regex: '\b(?:os\.system|os\.popen|subprocess\.getoutput)\(\s?request\.(?:args|form|values|GET|POST)\b'
    tests:
      match: ["os.pop\x65n(request.args"]
      clean: ["print(request.args"]
