import { execFile } from "node:child_process";
import { createHash, X509Certificate } from "node:crypto";
import { promisify } from "node:util";

/** A self-signed certificate for localhost, good for a day. `pin` is the hash by which Chromium is told to trust it. */
export async function makeCertificate() {
  const args = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=localhost -keyout -".split(" ");
  const { stdout } = await promisify(execFile)("openssl", args);
  const [key, cert] = stdout.match(/-----BEGIN[^-]+-----[^-]+-----END[^-]+-----/g);
  const publicKey = new X509Certificate(cert).publicKey.export({ type: "spki", format: "der" });
  return { key, cert, pin: createHash("sha256").update(publicKey).digest("base64") };
}
