import java.io.FileInputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.Security;
import java.security.cert.*;
import java.util.*;
import org.bouncycastle.asn1.*;
import org.bouncycastle.asn1.cms.*;
import org.bouncycastle.asn1.pkcs.PKCSObjectIdentifiers;
import org.bouncycastle.asn1.x500.style.BCStyle;
import org.bouncycastle.cert.X509CertificateHolder;
import org.bouncycastle.cert.jcajce.JcaX509CertificateConverter;
import org.bouncycastle.cms.*;
import org.bouncycastle.cms.jcajce.JcaSimpleSignerInfoVerifierBuilder;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.operator.jcajce.JcaDigestCalculatorProviderBuilder;
import org.bouncycastle.tsp.TimeStampToken;
import org.bouncycastle.util.Store;

/** Usage: ROOTS.pem SIGNATURE... Prints one line of JSON for each signature file. */
public class BouncyCastleJudge {
  static final Set<TrustAnchor> roots = new HashSet<>();

  public static void main(String[] args) throws Exception {
    Security.addProvider(new BouncyCastleProvider());
    for (var root : CertificateFactory.getInstance("X.509", "BC").generateCertificates(new FileInputStream(args[0]))) {
      roots.add(new TrustAnchor((X509Certificate) root, null));
    }
    for (String file : Arrays.copyOfRange(args, 1, args.length)) {
      try {
        System.out.println(judge(Files.readAllBytes(Path.of(file))));
      } catch (Exception refusal) {
        System.out.println("{\"ok\":false,\"error\":" + json(refusal.toString()) + "}");
      }
    }
  }

  static String judge(byte[] file) throws Exception {
    require(Arrays.equals(file, ASN1Primitive.fromByteArray(file).getEncoded("DER")), "the file is not DER");
    var data = new CMSSignedData(file);
    require(data.getSignerInfos().size() == 1, "there is not exactly one signer");
    var signer = data.getSignerInfos().iterator().next();
    var content = new String((byte[]) data.getSignedContent().getContent(), StandardCharsets.UTF_8);
    String fields = check(signer, data.getCertificates());
    var counters = new ArrayList<String>();
    for (var counter : signer.getCounterSignatures()) counters.add("{" + check(counter, data.getCertificates()) + "}");
    return "{\"ok\":true,\"content\":" + json(content) + "," + fields + ",\"countersignatures\":" + counters + "}";
  }

  /** Checks a signature, its timestamp, and both paths at the timestamp's time. */
  @SuppressWarnings("unchecked")
  static String check(SignerInformation signer, Store<X509CertificateHolder> bag) throws Exception {
    var holder = (X509CertificateHolder) bag.getMatches(signer.getSID()).iterator().next();
    require(signer.verify(verifier(holder)), "the signature does not hold");
    // Bouncy Castle versions differ on whether they sort before they check, so the order is checked here.
    var attributes = signer.toASN1Structure().getAuthenticatedAttributes();
    require(Arrays.equals(attributes.getEncoded("DL"), attributes.getEncoded("DER")), "the attributes are not sorted");

    var unsigned = signer.getUnsignedAttributes();
    var stamp = unsigned == null ? null : unsigned.get(PKCSObjectIdentifiers.id_aa_signatureTimeStampToken);
    require(stamp != null, "there is no timestamp");
    var token = new TimeStampToken(ContentInfo.getInstance(stamp.getAttrValues().getObjectAt(0)));
    var authority = (X509CertificateHolder) token.getCertificates().getMatches(token.getSID()).iterator().next();
    token.validate(verifier(authority));
    var info = token.getTimeStampInfo();
    var hash = new JcaDigestCalculatorProviderBuilder().build().get(info.getHashAlgorithm());
    hash.getOutputStream().write(signer.getSignature());
    require(Arrays.equals(hash.getDigest(), info.getMessageImprintDigest()), "the timestamp is over something else");

    validatePath(authority, token.getCertificates(), info.getGenTime());
    validatePath(holder, bag, info.getGenTime());
    var name = holder.getSubject().getRDNs(BCStyle.CN)[0].getFirst().getValue().toString();
    return "\"signer\":" + json(name) + ",\"time\":" + info.getGenTime().getTime();
  }

  static void validatePath(X509CertificateHolder leaf, Store<X509CertificateHolder> bag, Date at) throws Exception {
    var certificates = new ArrayList<X509Certificate>();
    for (var holder : bag.getMatches(null)) certificates.add(convert(holder));
    var target = new X509CertSelector();
    target.setCertificate(convert(leaf));
    var parameters = new PKIXBuilderParameters(roots, target);
    parameters.addCertStore(CertStore.getInstance("Collection", new CollectionCertStoreParameters(certificates), "BC"));
    parameters.setRevocationEnabled(false);
    parameters.setDate(at);
    // Bouncy Castle leaves a critical extended key usage to its caller, and TimeStampToken.validate has judged it.
    parameters.addCertPathChecker(new PKIXCertPathChecker() {
      public void init(boolean forward) {}
      public boolean isForwardCheckingSupported() { return true; }
      public Set<String> getSupportedExtensions() { return Set.of("2.5.29.37"); }
      public void check(java.security.cert.Certificate certificate, Collection<String> open) { open.remove("2.5.29.37"); }
    });
    CertPathBuilder.getInstance("PKIX", "BC").build(parameters);
  }

  static X509Certificate convert(X509CertificateHolder holder) throws Exception {
    return new JcaX509CertificateConverter().setProvider("BC").getCertificate(holder);
  }

  static SignerInformationVerifier verifier(X509CertificateHolder holder) throws Exception {
    return new JcaSimpleSignerInfoVerifierBuilder().setProvider("BC").build(holder);
  }

  static void require(boolean holds, String otherwise) {
    if (!holds) throw new IllegalStateException(otherwise);
  }

  static String json(String text) {
    var out = new StringBuilder("\"");
    for (char c : text.toCharArray()) {
      out.append(c < 32 || c > 126 || c == '"' || c == '\\' ? String.format("\\u%04x", (int) c) : c);
    }
    return out + "\"";
  }
}
