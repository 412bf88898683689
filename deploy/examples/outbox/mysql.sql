CREATE TABLE outbox (
  id BIGINT AUTO_INCREMENT PRIMARY KEY,
  topic VARCHAR(255) NOT NULL,
  data LONGBLOB NOT NULL,
  inserted_at DATETIME(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6),
  content_type VARCHAR(255),
  metadata JSON,
  INDEX outbox_topic_idx (topic, id)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;
