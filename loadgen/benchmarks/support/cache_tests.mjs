// Runs one part of the npm package http-cache-tests, which is installed in the working folder.
//   server       prints the URL of the suite's origin, which listens on loopback only
//   client URL   runs every test through the cache at URL, and prints the tests and their results as JSON
import net from 'node:net'
import { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'

const require = createRequire(`${process.cwd()}/`)
const part = path => import(pathToFileURL(require.resolve(`http-cache-tests/${path}`)))

if (process.argv[2] === 'server') {
  // The suite names no address, so it would listen on all of them.
  const listen = net.Server.prototype.listen
  net.Server.prototype.listen = function () {
    return listen.call(this, 0, '127.0.0.1')
  }
  Object.assign(process.env, { npm_config_protocol: 'http', npm_config_port: '80', npm_config_pidfile: 'pid' })
  await part('server/server.mjs')
} else {
  const { default: suites } = await part('tests/index.mjs')
  const { runTests, getResults } = await part('client/runner.mjs')
  await runTests(suites, require('node-fetch'), false, process.argv[3])
  const results = getResults()
  const tests = suites.flatMap(suite => suite.tests).filter(test => test.id in results)
  const described = tests.map(({ id, kind = 'required', depends_on: needs = [] }) => [id, { kind, needs, result: results[id] }])
  console.log(JSON.stringify(Object.fromEntries(described)))
}
