// What Credo's issuer and verifier both need: a server, an agent that keeps everything in memory, and a signer.
import { X509Certificate as NodeCertificate, createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:https";
import { Agent, ConsoleLogger, DependencyManager, InjectionSymbols, Kms, LogLevel, X509Certificate } from "@credo-ts/core";
import { NodeInMemoryKeyManagementStorage, NodeKeyManagementService, agentDependencies } from "@credo-ts/node";
import express from "express";
import { MemoryStorage } from "./memory-storage.js";

export async function listen(tls) {
  const app = express();
  const server = createServer({ key: tls, cert: tls }, app);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { app, origin: `https://localhost:${server.address().port}` };
}

export async function startAgent(modules) {
  const dependencyManager = new DependencyManager();
  dependencyManager.registerInstance(InjectionSymbols.StorageService, new MemoryStorage());
  const backend = new NodeKeyManagementService(new NodeInMemoryKeyManagementStorage());
  const options = {
    config: { logger: new ConsoleLogger(LogLevel.off), autoUpdateStorageOnStartup: true },
    dependencies: agentDependencies,
    modules: { kms: new Kms.KeyManagementModule({ backends: [backend] }), ...modules },
  };
  const agent = new Agent(options, dependencyManager);
  await agent.initialize();
  return agent;
}

export async function importSigner(agent, pem) {
  const certificate = X509Certificate.fromRawCertificate(new Uint8Array(new NodeCertificate(pem).raw));
  const { keyId } = await agent.kms.importKey({ privateJwk: createPrivateKey(pem).export({ format: "jwk" }) });
  certificate.keyId = keyId;
  return certificate;
}
