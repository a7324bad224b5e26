// yara_x.js PACKAGE RULES FILES: prints the seconds that YARA-X takes to compile and to scan, on one thread, and the files that it hit.
const {readdirSync, readFileSync, statSync} = require('fs');
const [yaraX, rules, files] = [require(process.argv[2]), process.argv[3], process.argv[4]];

function filesBelow(path) {
    return statSync(path).isDirectory() ? readdirSync(path).flatMap(name => filesBelow(`${path}/${name}`)) : [path];
}

function timed(action) {
    const started = process.hrtime.bigint();
    const result = action();
    return [Number(process.hrtime.bigint() - started) / 1e9, result];
}

const source = filesBelow(rules).filter(path => /\.yara?$/.test(path)).map(path => readFileSync(path, 'utf8')).join('\n');
const defineVariables = Object.fromEntries(['filename', 'filepath', 'extension', 'filetype', 'owner'].map(name => [name, '']));
const [compile, scanner] = timed(() => yaraX.compile(source, {relaxedReSyntax: true, defineVariables}));
const paths = filesBelow(files);
scanner.scanFile(paths[0]);
const [scan, hits] = timed(() => paths.filter(path => scanner.scanFile(path).length));
console.log(JSON.stringify({compile, scan, hits}));
