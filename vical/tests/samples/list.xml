<?xml version="1.0" encoding="UTF-8"?>
<!-- A fictional list, signed with xmlsec1 by a key that was then thrown away. It is valid on 2027-01-01. -->
<TrustServiceStatusList xmlns="http://uri.etsi.org/02231/v2#" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" Id="list">
  <SchemeInformation>
    <TSLVersionIdentifier>6</TSLVersionIdentifier>
    <TSLSequenceNumber>7</TSLSequenceNumber>
    <TSLType>http://uri.etsi.org/TrstSvc/TrustedList/TSLType/EUgeneric</TSLType>
    <SchemeOperatorName><Name xml:lang="nl">Naam</Name><Name xml:lang="en">Fictional Supervisor</Name></SchemeOperatorName>
    <SchemeTerritory>NL</SchemeTerritory>
    
    <ListIssueDateTime>2026-12-02T07:25:18Z</ListIssueDateTime>
    <NextUpdate><dateTime>2027-04-01T07:25:18Z</dateTime></NextUpdate>
  </SchemeInformation>
  <TrustServiceProviderList>
    <TrustServiceProvider>
      <TSPInformation><TSPName><Name xml:lang="nl">Naam</Name><Name xml:lang="en">Fictional Provider</Name></TSPName></TSPInformation>
      <TSPServices><TSPService>
        <ServiceInformation><ServiceTypeIdentifier>http://uri.etsi.org/TrstSvc/Svctype/EAA/Q</ServiceTypeIdentifier><ServiceName><Name xml:lang="nl">Naam</Name><Name xml:lang="en">Fictional Provider</Name></ServiceName><ServiceDigitalIdentity><DigitalId><X509Certificate>MIIBszCCAVmgAwIBAgIUUBTChZa9MtgUHCKWc1pcG+6XkIMwCgYIKoZIzj0EAwIwKDELMAkGA1UE
BhMCTkwxGTAXBgNVBAMMEEZpY3Rpb25hbCBNZW1iZXIwHhcNMjUxMTI3MDcyNTE4WhcNMzUwMzIw
MDcyNTE4WjAoMQswCQYDVQQGEwJOTDEZMBcGA1UEAwwQRmljdGlvbmFsIE1lbWJlcjBZMBMGByqG
SM49AgEGCCqGSM49AwEHA0IABGySO8kVr1awVrVDjVee13CKFG1U1Flh4e+gSK5OQ5BLwSQ1BQpj
AxVRddY3VaBPMOzZnZafhlB7FxUdULEQa7ujYTBfMB0GA1UdDgQWBBR2HHAbxUYm+NqiTfD/4iIa
tvxlSjAOBgNVHQ8BAf8EBAMCAQYwEgYDVR0TAQH/BAgwBgEB/wIBADAaBgNVHRIEEzARgQ9wa2lA
ZXhhbXBsZS5jb20wCgYIKoZIzj0EAwIDSAAwRQIhAJSJdSPlBDYzsJnTJ0HfkSQS5Uaw63M7E7y0
qpoEyJEAAiAZ3Sog0mA7NMw2Su7EBHQuWSx1EDu8GkuhSWpyPX+YRw==
</X509Certificate></DigitalId></ServiceDigitalIdentity><ServiceStatus>http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/granted</ServiceStatus><StatusStartingTime>2020-01-01T00:00:00Z</StatusStartingTime><ServiceInformationExtensions><Extension Critical="true"><TakenOverBy><URI xml:lang="en">https://example.com/?a=1&amp;b=2</URI></TakenOverBy></Extension></ServiceInformationExtensions></ServiceInformation>
        
      </TSPService></TSPServices>
    </TrustServiceProvider>
    <TrustServiceProvider>
      <TSPInformation><TSPName><Name xml:lang="nl">Naam</Name><Name xml:lang="en">Former &amp; Co</Name></TSPName></TSPInformation>
      <TSPServices><TSPService>
        <ServiceInformation><ServiceTypeIdentifier>http://uri.etsi.org/TrstSvc/Svctype/EAA/Q</ServiceTypeIdentifier><ServiceName><Name xml:lang="nl">Naam</Name><Name xml:lang="en">Former &amp; Co</Name></ServiceName><ServiceDigitalIdentity><DigitalId><X509Certificate>MIIBrDCCAVOgAwIBAgIUT0F585iHWozqoPPV1Uv9IYNTZbUwCgYIKoZIzj0EAwIwJTELMAkGA1UE
BhMCTkwxFjAUBgNVBAMMDUZvcm1lciBNZW1iZXIwHhcNMjUxMTI3MDcyNTE4WhcNMzUwMzIwMDcy
NTE4WjAlMQswCQYDVQQGEwJOTDEWMBQGA1UEAwwNRm9ybWVyIE1lbWJlcjBZMBMGByqGSM49AgEG
CCqGSM49AwEHA0IABGDdFoo87+HzklQl/sWbyl9APoKhSlgMHRG7qF3Ni1lbzHzkOkGzkUfciH9N
RaBewTVTgFgxlYh1YydXHJqha7qjYTBfMB0GA1UdDgQWBBSl5XYoyzQZhGbAWqyIH1W30C0L9zAO
BgNVHQ8BAf8EBAMCAQYwEgYDVR0TAQH/BAgwBgEB/wIBADAaBgNVHRIEEzARgQ9wa2lAZXhhbXBs
ZS5jb20wCgYIKoZIzj0EAwIDRwAwRAIgSSg43V4oCdYIpM+S3y/GITQIqIUEPl9359Iv1p6EIcgC
IGezUOA3kXyUQkJ4yZFXPIfrjiyj5ZhJDgf0s1+Bqp+J
</X509Certificate></DigitalId></ServiceDigitalIdentity><ServiceStatus>http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/withdrawn</ServiceStatus><StatusStartingTime>2026-01-01T00:00:00Z</StatusStartingTime></ServiceInformation>
        <ServiceHistory><ServiceHistoryInstance><ServiceTypeIdentifier>http://uri.etsi.org/TrstSvc/Svctype/EAA/Q</ServiceTypeIdentifier><ServiceName><Name xml:lang="nl">Naam</Name><Name xml:lang="en">Former &amp; Co</Name></ServiceName><ServiceDigitalIdentity><DigitalId><X509Certificate>MIIBrDCCAVOgAwIBAgIUT0F585iHWozqoPPV1Uv9IYNTZbUwCgYIKoZIzj0EAwIwJTELMAkGA1UE
BhMCTkwxFjAUBgNVBAMMDUZvcm1lciBNZW1iZXIwHhcNMjUxMTI3MDcyNTE4WhcNMzUwMzIwMDcy
NTE4WjAlMQswCQYDVQQGEwJOTDEWMBQGA1UEAwwNRm9ybWVyIE1lbWJlcjBZMBMGByqGSM49AgEG
CCqGSM49AwEHA0IABGDdFoo87+HzklQl/sWbyl9APoKhSlgMHRG7qF3Ni1lbzHzkOkGzkUfciH9N
RaBewTVTgFgxlYh1YydXHJqha7qjYTBfMB0GA1UdDgQWBBSl5XYoyzQZhGbAWqyIH1W30C0L9zAO
BgNVHQ8BAf8EBAMCAQYwEgYDVR0TAQH/BAgwBgEB/wIBADAaBgNVHRIEEzARgQ9wa2lAZXhhbXBs
ZS5jb20wCgYIKoZIzj0EAwIDRwAwRAIgSSg43V4oCdYIpM+S3y/GITQIqIUEPl9359Iv1p6EIcgC
IGezUOA3kXyUQkJ4yZFXPIfrjiyj5ZhJDgf0s1+Bqp+J
</X509Certificate></DigitalId></ServiceDigitalIdentity><ServiceStatus>http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/granted</ServiceStatus><StatusStartingTime>2020-01-01T00:00:00Z</StatusStartingTime></ServiceHistoryInstance></ServiceHistory>
      </TSPService></TSPServices>
    </TrustServiceProvider>
  </TrustServiceProviderList>
  <ds:Signature Id="signature">
    <ds:SignedInfo>
      <ds:CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
      <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"/>
      <ds:Reference URI=""><ds:Transforms>
        <ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/><ds:Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
      </ds:Transforms><ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue>EK6JNjJQ7CsreLd5Fc2H9un3cP9H/PmcZ5ybWAh/R6o=</ds:DigestValue></ds:Reference>
      <ds:Reference Type="http://uri.etsi.org/01903#SignedProperties" URI="#properties">
        <ds:Transforms><ds:Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/></ds:Transforms><ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue>4BpwdCZZ6W0yC4CvHIV4qmPDIKteVC0zS23G2tTbPkk=</ds:DigestValue>
      </ds:Reference>
    </ds:SignedInfo>
    <ds:SignatureValue>ArV/RviebRFd6XdC0t5kR9JZPDWV2do6mYdKKxYd69kaGSlIpdX9gahY06vSpKyB
5LaNSIE9l/NrmJ+UR8CDog==</ds:SignatureValue>
    <ds:KeyInfo><ds:X509Data><ds:X509Certificate>MIIBrTCCAVOgAwIBAgIUf4AKgfEr2DY/4UpTva3Bpks6i0UwCgYIKoZIzj0EAwIwKDELMAkGA1UEBhMCTkwxGTAXBgNVBAMMEEZpY3Rpb25hbCBTaWduZXIwHhcNMjUxMTI3MDcyNTE4WhcNMzUwMzIwMDcyNTE4WjAoMQswCQYDVQQGEwJOTDEZMBcGA1UEAwwQRmljdGlvbmFsIFNpZ25lcjBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABBce7V+2k8iLbIl8IYDY0uitLxod3KiQbUxFh2W9UW/lk3+8hxvi/uOtsEsuvaJ11+ePHGY9mtBtlbUOOWc4xKmjWzBZMB0GA1UdDgQWBBQ8LOO5pnUF6fDxCOTgw0biDlHdnzAOBgNVHQ8BAf8EBAMCB4AwDAYDVR0TAQH/BAIwADAaBgNVHRIEEzARgQ9wa2lAZXhhbXBsZS5jb20wCgYIKoZIzj0EAwIDSAAwRQIhAOYcFO5oKCAFgQgkNUydmj5NXVbV+MEdQxHIeOKCEVK7AiAudhOqQ42i2wFw9ml2ZQGxmi4isAhETUe4DFOm1jFW8g==</ds:X509Certificate></ds:X509Data></ds:KeyInfo>
    <ds:Object><x:QualifyingProperties xmlns:x="http://uri.etsi.org/01903/v1.3.2#" Target="#signature">
      <x:SignedProperties Id="properties"><x:SignedSignatureProperties>
        <x:SigningTime>2026-12-02T07:25:18Z</x:SigningTime>
        <x:SigningCertificateV2><x:Cert><x:CertDigest>
          <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue>2s7JYnLkHu0UN7DxarIZzdnZNceBpcPLmo6Guvlwcvo=</ds:DigestValue>
        </x:CertDigest></x:Cert></x:SigningCertificateV2>
      </x:SignedSignatureProperties></x:SignedProperties>
    </x:QualifyingProperties></ds:Object>
  </ds:Signature>
</TrustServiceStatusList>
