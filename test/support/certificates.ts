import { scratch } from './lab.js';
import { succeed } from './programs.js';

/** A folder with a new authority, a server certificate for 127.0.0.1, and a client certificate for `pc1`. */
export async function certificates() {
  const cwd = scratch();
  const issue = (name, subject, ...rest) =>
    succeed(
      'openssl',
      [
        ...`req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout ${name}-key.pem -out ${name}-cert.pem -subj /CN=${subject}`.split(
          ' ',
        ),
        ...rest,
      ],
      { cwd },
    );
  const signed = ['-CA', 'ca-cert.pem', '-CAkey', 'ca-key.pem', '-addext', 'basicConstraints=critical,CA:FALSE'];
  await issue('ca', 'authority');
  await issue('server', '127.0.0.1', ...signed, '-addext', 'subjectAltName=IP:127.0.0.1');
  await issue('client', 'pc1', ...signed);
  return cwd;
}
