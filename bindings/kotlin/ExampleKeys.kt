package example

import mdoc.client.KeyUsage
import mdoc.client.Keys
import java.security.KeyFactory
import java.security.KeyPairGenerator
import java.security.PrivateKey
import java.security.Signature
import java.security.spec.ECGenParameterSpec
import java.security.spec.X509EncodedKeySpec
import java.util.concurrent.ConcurrentHashMap
import javax.crypto.KeyAgreement

/**
 * Keys that never leave the JVM. On Android, the same calls go to the `AndroidKeyStore` provider.
 *
 * [askForFingerprint] suspends until the holder has answered, and throws `CallbackException.Cancelled` if they decline.
 */
class ExampleKeys(
    private val askForFingerprint: suspend () -> Unit,
) : Keys {
    private class Entry(
        val key: PrivateKey,
        val isGuarded: Boolean,
    )

    private val entries = ConcurrentHashMap<String, Entry>()

    override suspend fun create(
        name: String,
        usage: KeyUsage,
    ): ByteArray {
        val generator = KeyPairGenerator.getInstance("EC").apply { initialize(ECGenParameterSpec("secp256r1")) }
        val pair = generator.generateKeyPair()
        entries[name] = Entry(pair.private, usage.isGuarded)
        return pair.public.encoded
    }

    override suspend fun sign(
        name: String,
        message: ByteArray,
    ): ByteArray {
        val signature = Signature.getInstance("SHA256withECDSA")
        signature.initSign(unlock(name))
        signature.update(message)
        return signature.sign()
    }

    override suspend fun agree(
        name: String,
        peer: ByteArray,
    ): ByteArray {
        val agreement = KeyAgreement.getInstance("ECDH")
        agreement.init(unlock(name))
        agreement.doPhase(KeyFactory.getInstance("EC").generatePublic(X509EncodedKeySpec(peer)), true)
        return agreement.generateSecret()
    }

    override fun delete(name: String) {
        entries.remove(name)
    }

    private suspend fun unlock(name: String): PrivateKey {
        val entry = entries.getValue(name)
        if (entry.isGuarded) askForFingerprint()
        return entry.key
    }
}
